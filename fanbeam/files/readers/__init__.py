"""One reader for each format of arrays. Each says what a file holds, and reads it on demand."""
