"""SeedLink, record files, inventories and the site file, turned into packets and settings."""
