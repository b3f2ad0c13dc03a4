/* Misuses the library `ct`, on devices that only hold their registers. It prints each expectation
   that fails. */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ct_lib.h"

#define VIEWS 40
#define ELEMENTS 32
#define SIZE 16
#define SLICES 2
#define LANES CT_LANES_FOR(VIEWS)
#define EXPECT(holds) ((holds) ? (void)0 : (void)printf("line %d: %s\n", __LINE__, #holds))
/* A refused run writes nothing to the first device. */
#define REFUSED(call, status) (cores[0].writes = 0, EXPECT((call) == (status)), EXPECT(!cores[0].writes))

typedef struct {
    uint32_t registers[64];
    int writes, runs, overflow_in_run, refuses, busy_reads, is_released;
} core_t;

static core_t cores[CT_RECORDS + 1];
static ct_lane_t lanes[LANES], other_lanes[LANES];
static int16_t samples[SLICES * VIEWS * ELEMENTS];
static int32_t images[SLICES * SIZE * SIZE];
static char events[32];

static const ct_scan_t whole = {
    .detector = CT_FLAT, .source_to_center = 300, .source_to_detector = 600, .detector_pitch = 8,
    .views = VIEWS, .elements = ELEMENTS, .angle_step = 9, .size = SIZE,
};

static void note(const char *event) { strncat(events, event, sizeof events - strlen(events) - 1); }

#if CT_MEMORY_BUS
#define BEGINS_A_RUN CT_CONTROL_START
#define ENDED CT_STATUS_ENDED
#else
#define BEGINS_A_RUN CT_CONTROL_RESET
#define ENDED 0
#endif

static void write_register(void *context, uint32_t address, uint32_t word) {
    core_t *core = context;
    core->writes++;
    if (address < sizeof core->registers) core->registers[address / 4] = word;
    if (address == CT_REG_CONTROL && word & BEGINS_A_RUN) {
        core->runs++, core->busy_reads = CT_MEMORY_BUS;
        note("R");
    }
}

static uint32_t read_register(void *context, uint32_t address) {
    core_t *core = context;
    switch (address) {
    case CT_REG_ID: return CT_ID;
    case CT_REG_VERSION: return CT_VERSION;
    case CT_REG_FINGERPRINT: return CT_FINGERPRINT;
#if CT_MEMORY_BUS
    case CT_REG_FEATURES: return core->is_released ? 0 : CT_FEATURES;
#endif
    case CT_REG_STATUS: return core->busy_reads ? (core->busy_reads--, CT_STATUS_BUSY) : ENDED;
    case CT_REG_ERRORS:
        if (core->refuses) return CT_ERRORS_REFUSED_WRITE;
        return core->runs && core->runs == core->overflow_in_run ? CT_ERRORS_SUM_OVERFLOW : 0;
    default: return core->registers[address / 4];
    }
}

#if CT_MEMORY_BUS

static char scratch[2][1 << 16];

static ct_device_t device_of(core_t *core) { return (ct_device_t){core, write_register, read_register}; }

static ct_status_t run(const ct_device_t *device, ct_plan_t *plan) {
    const ct_status_t status = ct_start(device, plan, 0, 1 << 20, 2 << 20, 1);
    if (status) return status;
    EXPECT(ct_finish(device, plan) == CT_BUSY);
    return ct_finish(device, plan);
}

static ct_status_t planned(ct_plan_t *plan, const ct_scan_t *scan, ct_lane_t *own) {
    const ct_status_t status = ct_plan(plan, scan, own, LANES);
    return status ? status : ct_write_lists(plan, scratch[own == lanes]);
}

#else

static void send_words(void *context, const uint16_t *words, size_t count, int ends_packet) {
    (void)words, (void)count, (void)ends_packet;
    ((core_t *)context)->writes++;
}

static void receive_pixels(void *context, int32_t *pixels, size_t count) {
    while (count--) *pixels++ = ((core_t *)context)->runs;
}

static ct_device_t device_of(core_t *core) {
    return (ct_device_t){core, write_register, read_register, send_words, receive_pixels};
}

static ct_status_t run(const ct_device_t *device, ct_plan_t *plan) { return ct_run(device, plan, samples, images); }
static ct_status_t planned(ct_plan_t *plan, const ct_scan_t *scan, ct_lane_t *own) { return ct_plan(plan, scan, own, LANES); }

#endif

static ct_device_t first, second;
static ct_plan_t plan, other;

static void load_whole(void) { EXPECT(!planned(&plan, &whole, lanes) && !ct_load(&first, &plan)); }

static void never_loaded(void) {
    EXPECT(!planned(&plan, &whole, lanes));
    REFUSED(run(&first, &plan), CT_NOT_LOADED);
    EXPECT(!ct_load(&first, &plan) && !run(&first, &plan) && !run(&first, &plan));
}

static void planned_again_in_place(void) {
    ct_scan_t scans[9];
    for (int each = 0; each < 9; each++) scans[each] = whole;
    scans[0].detector = CT_ARC, scans[1].source_to_center++, scans[2].source_to_detector++;
    scans[3].center_offset = 0.01, scans[4].elements--, scans[5].angle_start = 1;
    scans[6].size--, scans[7].pixel_size = 2, scans[8].image_center[1] = 1;
    load_whole();
    for (int each = 0; each < 9; each++) {
        EXPECT(!planned(&plan, &scans[each], lanes));
        REFUSED(run(&first, &plan), CT_NOT_LOADED);
    }
    EXPECT(!planned(&plan, &whole, lanes) && !run(&first, &plan));
}

static void copies(void) {
    load_whole();
    const ct_device_t device = first;
    other = plan;
    EXPECT(!run(&device, &other));
}

static void two_devices(void) {
    ct_scan_t shifted = whole;
    shifted.center_offset = 1;
    load_whole();
    REFUSED(run(&second, &plan), CT_NOT_LOADED);
    EXPECT(!planned(&other, &shifted, other_lanes) && !ct_load(&second, &other));
    EXPECT(!run(&first, &plan) && !run(&second, &other));
    REFUSED(run(&first, &other), CT_NOT_LOADED);
    EXPECT(!ct_load(&first, &other) && !run(&first, &other) && !run(&second, &other));
    REFUSED(run(&first, &plan), CT_NOT_LOADED);
}

static void more_devices_than_records(void) {
    load_whole();
    for (int each = CT_RECORDS; each > 0; each--) {
        const ct_device_t device = device_of(cores + each);
        EXPECT(!run(&first, &plan) && !ct_load(&device, &plan) && !run(&device, &plan));
    }
    EXPECT(!run(&first, &plan));
    ct_scan_t narrower = whole;
    narrower.elements--;
    EXPECT(!planned(&other, &narrower, other_lanes));
    REFUSED(run(&first, &other), CT_NOT_LOADED);
}

#if CT_MEMORY_BUS

static ct_status_t start_moved_by(int hundredths, uint32_t scratch_address, void *lists) {
    ct_scan_t scan = whole;
    scan.center_offset = hundredths / 100.0;
    EXPECT(!ct_plan(&plan, &scan, lanes, LANES) && !ct_load(&first, &plan));
    if (lists) EXPECT(!ct_write_lists(&plan, lists));
    const ct_status_t status = ct_start(&first, &plan, 0, 1 << 20, scratch_address, 1);
    cores[0].busy_reads = 0;
    return status;
}

static void more_lists_than_records(void) {
    static char buffers[CT_RECORDS + 1][sizeof *scratch];
    for (int each = 0; each <= CT_RECORDS; each++) EXPECT(!start_moved_by(each, (2u + each) << 20, buffers[each]));
    for (int each = 0; each <= CT_RECORDS; each++) EXPECT(!start_moved_by(each, (2u + each) << 20, NULL));
}

static void many_plans_in_one_buffer(void) {
    for (int each = 0; each < 3 * CT_RECORDS; each++) EXPECT(!start_moved_by(each, 2 << 20, scratch));
    EXPECT(start_moved_by(0, 2 << 20, NULL) == CT_NO_LISTS);
}

#endif

static void reset(void) {
    load_whole();
    cores[0].registers[CT_REG_ELEMENTS / 4] = 2, cores[0].registers[CT_REG_VIEWS / 4] = CT_VIEWS_PER_WEIGHT;
    REFUSED(run(&first, &plan), CT_NOT_LOADED);
}

static void failed_load(void) {
    load_whole();
    cores[0].busy_reads = 1;
    EXPECT(ct_load(&first, &plan) == CT_BUSY && !run(&first, &plan));
    cores[0].refuses = 1;
    EXPECT(ct_load(&first, &plan) == CT_FAILED);
    REFUSED(run(&first, &plan), CT_NOT_LOADED);
}

static void expect_bad_plan(void) {
    REFUSED(run(&first, &plan), CT_BAD_PLAN);
    REFUSED(ct_load(&first, &plan), CT_BAD_PLAN);
    EXPECT(ct_judge(&plan) == CT_BAD_PLAN && isnan(ct_pixel_unit(&plan)) && !ct_job_scratch_bytes(&plan, 1));
    ct_weigh(&plan, samples);
#if CT_MEMORY_BUS
    EXPECT(ct_write_lists(&plan, scratch) == CT_BAD_PLAN && !ct_scratch_bytes(&plan, 1));
#endif
}

static void bad_plans(void) {
    ct_scan_t scans[3] = {whole, whole, whole};
    scans[0].detector_pitch = 0, scans[1].angle_step = 1, scans[2].size = 5000;
    expect_bad_plan();
    for (int each = 0; each < 7; each++) {
        load_whole();
        if (each < 3) EXPECT(ct_plan(&plan, &scans[each], lanes, LANES));
        if (each == 3) EXPECT(ct_plan(&plan, NULL, lanes, LANES));
        if (each == 4) memset(&plan, 0x55, sizeof plan);
        if (each == 5) plan.scan.size++;
        if (each == 6) plan.sum_shift = -1;
        expect_bad_plan();
    }
}

static void lanes_and_lists_taken(void) {
    ct_scan_t turned = whole;
    turned.angle_start = 1;
    load_whole();
    EXPECT(!ct_plan(&other, &turned, lanes, LANES));
#if CT_MEMORY_BUS
    EXPECT(!run(&first, &plan)); /* its lists hold all that it needs of the lanes */
    EXPECT(ct_write_lists(&plan, scratch) == CT_BAD_PLAN && !ct_load(&first, &other));
    REFUSED(run(&first, &other), CT_NO_LISTS);
    EXPECT(!ct_write_lists(&other, scratch[1] + 16) && !run(&first, &other) && !ct_load(&first, &plan));
    REFUSED(run(&first, &plan), CT_NO_LISTS);
    /* Firmware may have copied them elsewhere before it used its buffer again. */
    EXPECT(!ct_start(&first, &plan, 0, 1 << 20, 3 << 20, 1));
#else
    REFUSED(run(&first, &plan), CT_BAD_PLAN);
#endif
}

static void nulls_and_zeros(void) {
    ct_scan_t no_views = whole, no_elements = whole;
    ct_device_t no_write = first, no_read = first;
    no_views.views = no_elements.elements = 0, no_write.write = NULL, no_read.read = NULL;
    const ct_device_t *devices[] = {NULL, &no_write, &no_read};
    load_whole();
    EXPECT(ct_plan(NULL, &whole, lanes, LANES) == CT_NULL_POINTER);
    EXPECT(ct_plan(&other, NULL, lanes, LANES) == CT_NULL_POINTER);
    EXPECT(ct_plan(&other, &whole, NULL, LANES) == CT_NULL_POINTER);
    EXPECT(ct_plan(&other, &whole, lanes, 0) == CT_ZERO_COUNT);
    EXPECT(ct_plan(&other, &whole, lanes, LANES - 1) == CT_BAD_BUFFER);
    EXPECT(ct_plan(&other, &no_views, lanes, LANES) == CT_ZERO_COUNT);
    EXPECT(ct_plan(&other, &no_elements, lanes, LANES) == CT_ZERO_COUNT);
    for (int each = 0; each < 3; each++) {
        REFUSED(ct_load(devices[each], &plan), CT_NULL_POINTER);
        REFUSED(run(devices[each], &plan), CT_NULL_POINTER);
#if CT_MEMORY_BUS
        REFUSED(ct_finish(devices[each], &plan), CT_NULL_POINTER);
        ct_abort(devices[each]);
#endif
    }
    REFUSED(ct_load(&first, NULL), CT_NULL_POINTER);
    REFUSED(run(&first, NULL), CT_NULL_POINTER);
    EXPECT(ct_judge(NULL) == CT_NULL_POINTER && isnan(ct_pixel_unit(NULL)) && isnan(ct_sample_weight(NULL, 0, 0)));
    ct_weigh(NULL, samples), ct_weigh(&plan, NULL);
#if CT_MEMORY_BUS
    REFUSED(ct_start(&first, &plan, 0, 1 << 20, 2 << 20, 0), CT_ZERO_COUNT);
    REFUSED(ct_finish(&first, NULL), CT_NULL_POINTER);
    EXPECT(ct_write_lists(&plan, NULL) == CT_NULL_POINTER && ct_write_lists(NULL, scratch) == CT_NULL_POINTER);
#else
    ct_device_t no_send = first, no_receive = first;
    no_send.send = NULL, no_receive.receive = NULL;
    REFUSED(run(&no_send, &plan), CT_NULL_POINTER);
    REFUSED(run(&no_receive, &plan), CT_NULL_POINTER);
    REFUSED(ct_run(&first, &plan, NULL, images), CT_NULL_POINTER);
    REFUSED(ct_run(&first, &plan, samples, NULL), CT_NULL_POINTER);
    REFUSED(ct_run(&first, &plan, (int16_t *)images, images), CT_BAD_BUFFER);
#endif
    EXPECT(strstr(ct_explain(CT_NULL_POINTER), "null") && strstr(ct_explain(CT_ZERO_COUNT), "zero"));
}

#if CT_MEMORY_BUS
static size_t flushed;
static uint64_t addresses;

static uint64_t bus_address(void *context, const void *buffer) {
    (void)context, (void)buffer;
    return addresses += 1 << 20;
}

static void flush(void *context, const void *start, size_t bytes) {
    (void)context, (void)start;
    flushed += bytes;
    note("F");
}

static void invalidate(void *context, void *start, size_t bytes) {
    EXPECT(context == cores && start == images && bytes == sizeof images);
    note("I");
}

static void wait(void *context) { (void)context, note("w"); }
#endif

/* A short scan, with scratch memory of just its size for the sanitizer to guard. */
static ct_job_t short_job(ct_scan_t *scan) {
    *scan = whole, scan->angle_step = 6;
    EXPECT(!ct_plan(&other, scan, other_lanes, LANES));
    const size_t bytes = ct_job_scratch_bytes(&other, SLICES);
    return (ct_job_t){
        SLICES, samples, sizeof samples, images, sizeof images, lanes, LANES, malloc(bytes), bytes,
#if CT_MEMORY_BUS
        bus_address, flush, invalidate, wait, NULL,
#endif
    };
}

static void a_job_does_the_steps_in_order(void) {
    ct_scan_t scan;
    const ct_job_t job = short_job(&scan);
    samples[0] = 1000;
    cores[0].overflow_in_run = CT_MEMORY_BUS ? 1 : 2;
    EXPECT(!ct_run_job(&first, &plan, &scan, &job));
    EXPECT(samples[0] == 1000 && ct_pixel_unit(&plan) > 1.9 * ct_pixel_unit(&other));
#if CT_MEMORY_BUS
    EXPECT(!strcmp(events, "FFFRwwRwwI") && flushed == job.scratch_bytes + sizeof samples + sizeof images);
    addresses = UINT32_MAX;
    EXPECT(ct_run_job(&first, &plan, &scan, &job) == CT_BAD_BUFFER);
#else
    const int middle = SIZE * SIZE / 2 + SIZE / 2;
    EXPECT(images[middle] == 3 && images[SIZE * SIZE + middle] == 4);
#endif
}

static void bad_jobs(void) {
    ct_scan_t scan;
    ct_job_t jobs[15];
    for (int each = 0; each < 15; each++) jobs[each] = short_job(&scan);
    REFUSED(ct_run_job(NULL, &plan, &scan, jobs), CT_NULL_POINTER);
    REFUSED(ct_run_job(&first, NULL, &scan, jobs), CT_NULL_POINTER);
    REFUSED(ct_run_job(&first, &plan, NULL, jobs), CT_NULL_POINTER);
    REFUSED(ct_run_job(&first, &plan, &scan, NULL), CT_NULL_POINTER);
    jobs[0].samples = NULL, jobs[1].images = NULL, jobs[2].lanes = NULL, jobs[3].scratch = NULL;
    jobs[4].slices = 0, jobs[5].samples_bytes = jobs[6].images_bytes = 0;
    jobs[7].lane_count = jobs[8].scratch_bytes = 0;
    jobs[9].slices++, jobs[10].samples_bytes--, jobs[11].images_bytes--, jobs[12].lane_count--;
    jobs[13].scratch_bytes--, jobs[14].images = (int32_t *)(void *)lanes;
    for (int each = 0; each < 15; each++)
        REFUSED(ct_run_job(&first, &plan, &scan, jobs + each), each < 4 ? CT_NULL_POINTER : each < 9 ? CT_ZERO_COUNT : CT_BAD_BUFFER);
}

#if CT_MEMORY_BUS

static float darks[ELEMENTS], flats[ELEMENTS];

static ct_live_t usual_live(void) {
    for (int element = 0; element < ELEMENTS; element++) darks[element] = 100, flats[element] = 9000;
    return (ct_live_t){{darks, flats, NULL, 0}, 0.04, 1, 0};
}

static ct_status_t planned_live(const ct_scan_t *scan, const ct_live_t *live) {
    const ct_status_t status = ct_plan(&plan, scan, lanes, LANES);
    return status ? status : ct_plan_live(&plan, live);
}

static void bad_live_plans(void) {
    ct_live_t lives[7], live = usual_live();
    ct_scan_t short_scan = whole;
    short_scan.angle_step = 6;
    for (int each = 0; each < 7; each++) lives[each] = live;
    lives[0].calibration.flat = NULL;
    lives[1].calibration.dark = flats, lives[1].calibration.flat = darks;
    lives[2].calibration.largest_line_integral = NAN;
    lives[3].largest_attenuation = 0, lives[4].largest_attenuation = 1e14;
    lives[5].ring_turns = 2, lives[6].ring_turns = 128;
    for (int each = 0; each < 7; each++) {
        EXPECT(planned_live(&whole, lives + each) == (!each ? CT_NULL_POINTER : each < 3 ? CT_BAD_CALIBRATION : CT_NOT_LIVE));
        REFUSED(ct_load(&first, &plan), CT_BAD_PLAN);
    }
    EXPECT(planned_live(&whole, NULL) == CT_NULL_POINTER && planned_live(&short_scan, &live) == CT_NOT_LIVE);
    EXPECT(!planned_live(&whole, &live));
    cores[0].is_released = 1;
    REFUSED(ct_load(&first, &plan), CT_OTHER_CORE);
    cores[0].is_released = 0, flats[3]++;
    REFUSED(ct_load(&first, &plan), CT_BAD_PLAN);
    flats[3] = NAN;
    EXPECT(planned_live(&whole, &live) == CT_BAD_CALIBRATION);
}

static void live_steps_out_of_order(void) {
    const ct_live_t live = usual_live();
    EXPECT(!planned(&plan, &whole, lanes) && !ct_load(&first, &plan));
    REFUSED(ct_start_live(&first, &plan, 0, 1 << 20, 2 << 20), CT_NOT_LIVE);
    EXPECT(!ct_plan_live(&plan, &live));
    REFUSED(ct_start_live(&first, &plan, 0, 1 << 20, 2 << 20), CT_NOT_LOADED);
    EXPECT(!ct_load(&first, &plan));
    REFUSED(ct_start_live(&first, &plan, 0, 1 << 20, 2 << 20), CT_NO_LISTS);
    EXPECT(!ct_write_lists(&plan, scratch[0]));
    const uint32_t ring_end = (uint32_t)ct_scratch_bytes(&plan, 1);
    REFUSED(ct_start_live(&first, &plan, 1 << 20, ring_end - 16, 0), CT_BAD_BUFFER);
    EXPECT(ring_end > 4 * 2 * VIEWS * ELEMENTS && !ct_start_live(&first, &plan, 1 << 20, ring_end, 0));
    REFUSED(ct_start_live(&first, &plan, 1 << 20, ring_end, 0), CT_BUSY);
}

static void only_a_good_image_is_ok(void) {
    const ct_live_t live = usual_live();
    uint32_t *registers = cores[0].registers;
    ct_image_t image;
    EXPECT(!planned_live(&whole, &live));
    REFUSED(ct_take(&first, &plan, NULL), CT_NULL_POINTER);
    cores[0].busy_reads = 3, registers[CT_REG_EVENTS / 4] = CT_EVENTS_SHORT_VIEW;
    EXPECT(ct_take(&first, &plan, &image) == CT_NO_IMAGE && image.faults == CT_EVENTS_SHORT_VIEW);
    EXPECT(registers[CT_REG_ACKNOWLEDGE / 4] == CT_EVENTS_SHORT_VIEW && !registers[CT_REG_RELEASE / 4]);
    registers[CT_REG_EVENTS / 4] = CT_EVENTS_IMAGE, registers[CT_REG_IMAGE_FLAGS / 4] = CT_IMAGE_FLAGS_ODD;
    registers[CT_REG_LAST_VIEW / 4] = 100, registers[CT_REG_LAST_PLACE / 4] = VIEWS - 1;
    EXPECT(!ct_take(&first, &plan, &image) && image.is_odd && !image.faults && registers[CT_REG_RELEASE / 4]);
    EXPECT(image.first_view == 101 - VIEWS && image.last_view == 100 && image.first_place == 0);
    registers[CT_REG_IMAGE_FLAGS / 4] = CT_IMAGE_FLAGS_UNCONFIRMED;
    EXPECT(ct_take(&first, &plan, &image) == CT_SPOILT && image.flags == CT_IMAGE_FLAGS_UNCONFIRMED);
    cores[0].refuses = 1, registers[CT_REG_IMAGE_FLAGS / 4] = 0;
    EXPECT(ct_take(&first, &plan, &image) == CT_FAILED && plan.errors && ct_stop_live(&first, &plan) == CT_FAILED);
}

#endif

/* The library's records last as long as the program, so it is started anew for each case. */
int main(int count, char **words) {
#define CASE(name) if (count == 2 && !strcmp(words[1], #name)) name(), puts("done")
#define BUS_CASE CASE
    first = device_of(cores), second = device_of(cores + 1);
    CASE(never_loaded);
    CASE(planned_again_in_place);
    CASE(copies);
    CASE(two_devices);
    CASE(more_devices_than_records);
    CASE(reset);
    CASE(failed_load);
    CASE(bad_plans);
    CASE(lanes_and_lists_taken);
    CASE(nulls_and_zeros);
    CASE(a_job_does_the_steps_in_order);
    CASE(bad_jobs);
#if CT_MEMORY_BUS
    BUS_CASE(more_lists_than_records);
    BUS_CASE(many_plans_in_one_buffer);
    BUS_CASE(bad_live_plans);
    BUS_CASE(live_steps_out_of_order);
    BUS_CASE(only_a_good_image_is_ok);
#endif
    return 0;
}
