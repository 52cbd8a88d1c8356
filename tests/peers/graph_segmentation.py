"""Prints the median milliseconds of OpenCV's graph segmentation, on one thread.

Arguments: width and height. Standard input: frames of 8 bits, back to back.
"""

import statistics
import sys
import time

import cv2
import numpy as np


def main() -> None:
    width, height = map(int, sys.argv[1:])
    frames = np.frombuffer(sys.stdin.buffer.read(), np.uint8).reshape(-1, height, width)
    cv2.setNumThreads(1)
    segmenter = cv2.ximgproc.segmentation.createGraphSegmentation()
    times_s = []
    for frame in frames:
        start_s = time.perf_counter()
        segmenter.processImage(frame)
        times_s.append(time.perf_counter() - start_s)
    print(1e3 * statistics.median(times_s))


if __name__ == "__main__":
    main()
