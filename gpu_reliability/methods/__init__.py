"""The reliability methods: a file or a folder for each, and `sampling` for what several share."""
