"""A reader for each reliability algorithm of OpenTURNS."""
