from ._cycle_history import (
    History as History,
    Wait as Wait,
    read_history as read_history,
    recent_cycles as recent_cycles,
    write_history_csv as write_history_csv,
)
from ._export import (
    check_export as check_export,
    counts_of as counts_of,
    record_count as record_count,
    write_csv as write_csv,
    write_jsonl as write_jsonl,
)
from ._word_export import write_words as write_words
