"""What every request passes through, and the JSON routes gathered into one API."""
