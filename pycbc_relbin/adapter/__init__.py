"""From a config or from arguments to the model's core, with every mistake caught on the way."""
