"""What all figures share.

style, colour_scale      colours, fonts and panels, and from values to colours
wording                  numbers and labels
dimensions, map_edges    the axes of a sweep, and where a map's cells lie along them
"""
