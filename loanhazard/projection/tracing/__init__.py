"""A period of some loans on paths, as symbols: their features, the model's terms and their chances."""
