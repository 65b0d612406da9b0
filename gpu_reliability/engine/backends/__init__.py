"""What methods may ask of a back end, and the machinery that back ends share."""
