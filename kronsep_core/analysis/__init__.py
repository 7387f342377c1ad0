"""From the data and the user's options to results. Pages, command and report all ask here."""
