"""The site file: its models, and the loader that explains what is wrong with one."""
