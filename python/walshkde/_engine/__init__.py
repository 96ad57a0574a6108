"""The routes by which the core sums a kernel over a reference set, and the choice between them."""
