"""The site file's loader, and its explanations of what is wrong with a file."""
