NAME = "Demo Notes"

# Each scope's description and class.
SCOPES = {
    "profile:read": ("Read your name", "read"),
    "notes:read": ("Read your notes", "read"),
    "notes:write": ("Add notes", "write"),
    "notes:delete": ("Delete all your notes", "admin"),
}
