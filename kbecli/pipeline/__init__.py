"""The stages, and which of them an input still lacks. Heavy libraries load only when a stage needs them."""
