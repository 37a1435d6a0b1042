"""Tables, formulas, files and saved fits."""
