"""What users pass, as plain arrays and names. Nothing here knows of the method."""
