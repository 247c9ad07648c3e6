"""Back ends for inference engines. Each engine's module imports that engine, so none is here."""
