"""What the tests share: slow references, random kernels and the saved models."""
