"""Result files and checkpoints. docs/file-format.md describes the layout."""
