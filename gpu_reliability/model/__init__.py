"""Problems and studies: random variables joined to a limit state."""
