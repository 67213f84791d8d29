# The image's configuration: the defaults. Mount your own in its place.
{}
