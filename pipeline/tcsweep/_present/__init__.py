"""Tables, figures and the report, as pure functions of a dataset."""
