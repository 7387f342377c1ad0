"""Files in and out: tables, profiles, CT images and the saved project."""
