"""Opening and checking sessions, and the tokens that they give."""
