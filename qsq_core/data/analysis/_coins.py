"""The check for stolen light, in a run that certifies only one of several ions."""

from collections.abc import Iterable
from itertools import takewhile

from qsq_core.data.record import Block
from qsq_core.theory.certify import Caveat
from qsq_core.theory.counts import Options
from qsq_core.theory.ions import stolen_light

# The shots of one gate on all the ions, which such a run takes before each certificate, as one round.
COINS_STAGE = "coins"


def coin_caveats(blocks: Iterable[Block], stage: str, options: Options) -> list[Caveat]:
    """Judge the stage's ion by the last toss before it. Without the others' coins it is unchecked."""
    if options.ion is None:
        return []
    earlier = [b for b in takewhile(lambda b: b.stage != stage, blocks) if b.stage == COINS_STAGE]
    tossed = [block.outcomes() for block in earlier if block.round == earlier[-1].round]
    others = sorted({block.ion for block in tossed} - {options.ion})
    coins = [[block for block in tossed if block.ion == ion] for ion in (options.ion, *others)]
    is_whole = len({tuple(len(block.ones) for block in own) for own in coins}) == 1 < len(coins)
    return stolen_light(coins if is_whole else [[]], options, (options.ion, *others))[0]
