"""From a catalogue to what a paper states: the fault, the stress, sizes and rates, with errors."""
