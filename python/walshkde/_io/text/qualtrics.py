"""Qualtrics' exports, which have up to three header rows and columns about each response."""

from dataclasses import replace

from ..request import Request

_RESPONSE_ID = "ResponseId"
_ABOUT_THE_RESPONSE = {
    "StartDate",
    "EndDate",
    "Status",
    "IPAddress",
    "Progress",
    "Duration (in seconds)",
    "Finished",
    "RecordedDate",
    "RecipientLastName",
    "RecipientFirstName",
    "RecipientEmail",
    "ExternalReference",
    "LocationLatitude",
    "LocationLongitude",
    "DistributionChannel",
    "UserLanguage",
}

Records = list[tuple[int, list[str]]]


def without_qualtrics_extras(first: Records, request: Request) -> tuple[Records, Request]:
    """Keeps the row of names, and passes over the columns that are no answers unless asked for."""
    names, *below = (record for _, record in first[:3])
    has_import_ids = len(below) > 1 and any(cell.startswith('{"ImportId"') for cell in below[1])
    has_questions = bool(below) and (_RESPONSE_ID, "Response ID") in zip(
        names, below[0], strict=False
    )
    if request.header is False or not (has_import_ids or has_questions):
        return first, request
    asked = {*request.label_columns, request.id_column}
    asked |= set(request.wanted)
    asked |= {*(request.levels.named if request.levels else ())}
    drop = [*request.drop, *(name for name in names if name in _ABOUT_THE_RESPONSE - asked)]
    named_by_response = request.id_column is None and _RESPONSE_ID in names
    id_column = _RESPONSE_ID if named_by_response else request.id_column
    rows = first[3 if has_import_ids else 2 :]
    return [first[0], *rows], replace(request, header=True, drop=drop, id_column=id_column)
