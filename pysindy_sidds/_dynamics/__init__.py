"""How the equations tie the state together in time, and how accurately a grid follows them."""
