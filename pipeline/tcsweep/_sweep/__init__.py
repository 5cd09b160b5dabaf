"""From a sweep file to a plan: read, validate, and expand into cells."""
