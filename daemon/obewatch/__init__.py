"""Real-time seismic monitoring: was the Operating Basis Earthquake exceeded?"""
