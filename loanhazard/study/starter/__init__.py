"""Looking at a user's files, and writing a first study for them."""
