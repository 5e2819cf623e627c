"""What a model's files leave unsaid, told in TOML."""
