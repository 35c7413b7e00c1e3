/* The frames of the hot checkpoint. Their keys ascend, so an unreadable frame is a gap from the
 * last key before it to the first after it. */
#include "base/checksum.h"
#include "check/survey.h"

enum {
    FRAME_HEADER = 12,
    SEARCH_STEP = CHECKPOINT_FRAME_MAX,
};

struct frames {
    struct survey *survey;
    struct checkpoint_reader *reader;
    uint64_t file_size;
    struct buffer next_key; /* the lowest key that may still come */
    bool in_gap;
    struct buffer window;
};

static bool starts_with_frame(struct slice bytes, uint64_t seed)
{
    uint32_t size = get_u32(bytes.data + 8);
    return size <= CHECKPOINT_FRAME_MAX && size <= bytes.size - FRAME_HEADER &&
           changes_valid(slice_of(bytes.data + FRAME_HEADER, size)) &&
           get_u64(bytes.data) == checksum(slice_of(bytes.data + 8, 4 + (size_t)size), seed);
}

/* Blocks that the disk cannot read stay zero. */
static int fill_window(struct frames *frames, uint64_t start)
{
    size_t size =
        min_u64(frames->file_size - start, SEARCH_STEP + FRAME_HEADER + CHECKPOINT_FRAME_MAX);
    frames->window.size = 0;
    uint8_t *window = buffer_extend(&frames->window, size);
    if (!window)
        return -ENOMEM;
    frames->survey->muted = true;
    for (size_t done = 0, part; done < size; done += part) {
        part = min_u64(size - done, IO_BLOCK - (start + done) % IO_BLOCK);
        if (io_read(frames->reader->file, window + done, part, start + done))
            memset(window + done, 0, part);
    }
    frames->survey->muted = false;
    return 0;
}

/* The size of a damaged frame may be wrong too, so this tries every offset. A checksum depends on
 * its offset, so the bytes of a record cannot pass for a frame. Returns 1, 0 or an error. */
static int find_next_frame(struct frames *frames)
{
    struct checkpoint_reader *reader = frames->reader;
    for (uint64_t start = reader->frame_offset + 1; start < frames->file_size;
         start += SEARCH_STEP) {
        int error = fill_window(frames, start);
        if (error)
            return error;
        for (size_t at = 0; at < SEARCH_STEP && at + FRAME_HEADER <= frames->window.size; at++) {
            reader->offset = start + at;
            if (starts_with_frame(slice_skip(buffer_slice(&frames->window), at),
                                  reader->seed + reader->offset))
                return 1;
        }
    }
    return 0;
}

static int end_gap(struct frames *frames, struct slice key)
{
    if (!frames->in_gap)
        return 0;
    frames->in_gap = false;
    return gaps_add(&frames->survey->engines[ENGINE_HOT].gaps,
                    (struct range){buffer_slice(&frames->next_key), key});
}

static bool makes_sense(const struct frames *frames, struct slice frame)
{
    if (!changes_valid(frame))
        return false;
    for (struct change change; changes_next(&frame, &change);) {
        if (change.deleted || slice_compare(change.key, buffer_slice(&frames->next_key)) < 0)
            return false;
    }
    return true;
}

static int take_frame(struct frames *frames, struct slice frame)
{
    struct change change;
    struct slice last = {0};
    int error = 0;
    for (struct slice rest = frame; !error && changes_next(&rest, &change); last = change.key)
        error = end_gap(frames, change.key);
    buffer_reset(&frames->next_key);
    buffer_append_slice(&frames->next_key, last);
    buffer_append_byte(&frames->next_key, 0);
    if (!error)
        error = buffer_status(&frames->next_key);
    struct scratch *copies = frames->survey->copies;
    return error || !copies ? error : scratch_apply(&copies[ENGINE_HOT], frame);
}

/* Returns 1, 0 at the end, or an error. */
static int read_frame(struct frames *frames)
{
    struct slice frame;
    int error = checkpoint_reader_next(frames->reader, &frame);
    if (!error && !makes_sense(frames, frame))
        error = checkpoint_reader_reject(frames->reader);
    if (error) {
        frames->in_gap = true;
        return survey_tolerate(error) ? error : find_next_frame(frames);
    }
    if (frame.size == 0)
        return 0;
    error = take_frame(frames, frame);
    if (!error)
        error = check_progress(frames->survey->options, "reading the hot checkpoint",
                               frames->reader->offset, frames->file_size);
    return error ? error : 1;
}

int survey_hot(struct survey *survey, struct checkpoint_reader *reader)
{
    struct frames frames = {.survey = survey, .reader = reader};
    survey->engines[ENGINE_HOT].has_checkpoint = true;
    int status = io_size(reader->file, &frames.file_size);
    if (!status) {
        do
            status = read_frame(&frames);
        while (status > 0);
    }
    if (!status)
        status = end_gap(&frames, slice_of(NULL, 0));
    buffer_free(&frames.next_key);
    buffer_free(&frames.window);
    return status;
}
