"""Inspects an encoded scan across the array, whose frames are sections of one part."""
