// The back end in use.
#pragma once

#include <string>

#include "core/backend/backend.hpp"

namespace walshkde {

// The empty name asks for the widest. Throws if the name is unknown or this CPU lacks the set.
void select_isa(const std::string& name);
std::string active_isa();
const Backend& backend();

}  // namespace walshkde
