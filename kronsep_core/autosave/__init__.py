"""Work that is saved on disk as the user goes, without being asked."""
