"""Pictures of cleared days."""
