"""Tables and figures of densities."""
