"""The kernels' arithmetic. Nothing here imports a public kernel."""
