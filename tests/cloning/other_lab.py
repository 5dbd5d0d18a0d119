"""A second simulator of reads, which shares no code and few assumptions with the product's."""

import gzip
import random
from dataclasses import dataclass

SPACER = "CGATTGCACTAGGTCA"


@dataclass
class OtherLab:
    """Connections get their reads regardless of their synapses, and a file is in the order of the pairs."""

    #: {pre}, {post}, {umi} and {stagger} stand for those parts.
    template: str = "{pre}" + SPACER + "{post}"
    header: str = "r{number}"
    length: int = 30
    depth: float = 30
    #: The standard deviation of the logarithm of a pair's reads or, if negative, minus the shape of a gamma.
    spread: float = 0.5
    molecules: int = 3
    chimeras: float = 0.05
    substitutions: float = 0.01
    gaps: float = 0.001
    unread: float = 0.0
    reversed_share: float = 0.5
    seed: int = 0

    def dna(self, length):
        return "".join(self.random.choices("ACGT", k=length))

    def misread(self, read):
        bases, place, chances = (
            list(read),
            -1,
            (self.substitutions, self.gaps / 2, self.gaps / 2, self.unread),
        )
        while sum(chances) and (place := place + 1 + int(self.random.expovariate(sum(chances)))) < len(bases):
            other = self.random.choice([base for base in "ACGT" if base != bases[place]])
            bases[place] = self.random.choices([other, "", bases[place] + self.dna(1), "N"], chances)[0]
        return "".join(bases)

    def write(self, path, table):
        """Returns the true pairs of barcodes."""
        draw = self.random = random.Random(self.seed)
        barcodes = [self.dna(self.length) for _ in range(table.n_neurons)]
        pairs = [(barcodes[pre], barcodes[post]) for pre, post in zip(table.pre, table.post, strict=True)]
        umis = [[self.dna(12) for _ in range(self.molecules)] for _ in pairs]
        weights = [
            draw.lognormvariate(0, self.spread) if self.spread >= 0 else draw.gammavariate(-self.spread, 1)
            for _ in pairs
        ]
        chosen = sorted(draw.choices(range(len(pairs)), weights, k=round(self.depth * len(pairs))))
        lines = []
        for number, k in enumerate(chosen):
            post, umi = (
                pairs[draw.choice(chosen) if draw.random() < self.chimeras else k][1],
                draw.choice(umis[k]),
            )
            read = self.template.format(
                pre=pairs[k][0], post=post, umi=umi, stagger=self.dna(draw.randrange(5))
            )
            if draw.random() < self.reversed_share:
                read = read[::-1].translate(str.maketrans("ACGT", "TGCA"))
            read, header = self.misread(read), self.header.format(number=number, umi=umi)
            fastq = ["@" + header, read, "+", "@>I#"[number % 4] * len(read)]
            lines += fastq if "q" in "".join(path.suffixes) else [">" + header, read[:60].lower(), read[60:]]
        text = "\n".join(lines).encode() + b"\n"
        path.write_bytes(gzip.compress(text, 1) if path.suffix == ".gz" else text)
        return set(pairs)


def precision_and_recall(table, true_pairs):
    found = set(zip(table.neurons.name[table.pre], table.neurons.name[table.post], strict=True))
    return len(found & true_pairs) / max(len(found), 1), len(found & true_pairs) / len(true_pairs)
