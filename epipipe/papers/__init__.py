"""Published results, reproduced from ordinary study files."""
