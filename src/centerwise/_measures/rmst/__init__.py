"""Center effects on the restricted mean survival time (Wang, Zhong, Mukhopadhyay and Schaubel 2019)."""
