"""A channel that says one word on every tick."""

from collections import Counter

from grds_ros.errors import Refused


class Chatter:
    def __init__(self, word):
        self.word, self.heard = word, Counter()

    def outgoing(self, seconds):
        return [self.word]

    def hear(self, data, seconds):
        if data == b"bad":
            raise Refused("wrong length", "its packet is damaged")
        self.heard[data] += 1
