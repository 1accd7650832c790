"""Line risk from tables, rasters, polygons and recipes."""
