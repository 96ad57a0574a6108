"""The routes by which the core sums a kernel over a sample, and the choice between them."""
