"""What a user has open, its file and the migrations of older files."""
