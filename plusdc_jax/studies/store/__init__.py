"""A study's folder, and how it knows its study again."""
