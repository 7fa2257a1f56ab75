"""The one study behind every entrance: it rechecks, probes, learns, samples and concludes."""
