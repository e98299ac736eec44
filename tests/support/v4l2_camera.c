/* Camera hardware for tests, beneath OpenCV's real V4L2 code. Preload it, and name a folder in FAKE_CAMERAS.
 *
 * A folder videoN in there is /dev/videoN. It holds:
 *   modes           lines of "FOURCC WIDTH HEIGHT FPS", with _ for a space
 *   FOURCC-WxH.K    the bytes of frame K in that mode; after the last, they begin again
 *   control-ID      a control's value, which outlasts the program as a real one does
 *   silent          if it exists, no frames come
 *   unplugged       if it exists, the camera is gone
 *
 * The descriptor is a timer that ticks at the frame rate, so select() needs no stand-in.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/timerfd.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
enum { DESCRIPTORS = 4096, MODES = 32, BUFFERS = 10, PAGE = 4096, MOST_FOCUS = 250 };

struct mode { uint32_t fourcc, width, height, fps; char name[5]; };
struct camera {
    char folder[512];
    struct mode modes[MODES], mode;
    unsigned mode_count, frame, fps;
    void *buffers[BUFFERS];
    int is_queued[BUFFERS];
};
static struct camera *cameras[DESCRIPTORS];

static int fail(int cause) { errno = cause; return -1; }
static struct camera *camera_at(int descriptor) { return descriptor >= 0 && descriptor < DESCRIPTORS ? cameras[descriptor] : NULL; }
static size_t buffer_size(struct camera *camera) { return camera->mode.width * camera->mode.height * 2; }

static FILE *file_of(struct camera *camera, const char *how, const char *format, ...) {
    char path[1024];
    va_list values;
    va_start(values, format);
    int length = sprintf(path, "%s/", camera->folder);
    vsnprintf(path + length, sizeof path - length, format, values);
    va_end(values);
    return fopen(path, how);
}

static int has(struct camera *camera, const char *name) {
    FILE *file = file_of(camera, "r", "%s", name);
    return file && !fclose(file);
}

static int open_camera(const char *name) {
    struct camera *camera = calloc(1, sizeof *camera);
    snprintf(camera->folder, sizeof camera->folder, "%s/%s", getenv("FAKE_CAMERAS"), name);
    FILE *file = has(camera, "unplugged") ? NULL : file_of(camera, "r", "modes");
    if (!file) return free(camera), fail(ENOENT);
    for (struct mode *mode = camera->modes; fscanf(file, "%4s %u %u %u", mode->name, &mode->width, &mode->height, &mode->fps) == 4; mode++) {
        mode->fourcc = v4l2_fourcc(mode->name[0], mode->name[1], mode->name[2], mode->name[3] == '_' ? ' ' : mode->name[3]);
        camera->mode_count++;
    }
    fclose(file);
    camera->mode = camera->modes[0];
    camera->fps = camera->mode.fps;
    int descriptor = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    cameras[descriptor] = camera;
    return descriptor;
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int permissions = va_arg(rest, int);
    va_end(rest);
    return strncmp(path, "/dev/video", 10) ? REAL(open64)(path, flags, permissions) : open_camera(path + 5);
}
int open(const char *, int, ...) __attribute__((alias("open64")));

int close(int descriptor) {
    struct camera *camera = camera_at(descriptor);
    if (camera) cameras[descriptor] = NULL, free(camera);
    return REAL(close)(descriptor);
}

void *mmap64(void *at, size_t length, int protection, int flags, int descriptor, off64_t offset) {
    struct camera *camera = camera_at(descriptor);
    if (!camera) return REAL(mmap64)(at, length, protection, flags, descriptor, offset);
    return camera->buffers[offset / PAGE] = REAL(mmap64)(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}
void *mmap(void *, size_t, int, int, int, off_t) __attribute__((alias("mmap64")));

/* As a driver does: the nearest size in the format asked for, or in its first format. */
static void set_format(struct camera *camera, struct v4l2_pix_format *asked) {
    long least = -1;
    for (struct mode *mode = camera->modes; mode < camera->modes + camera->mode_count; mode++) {
        long apart = labs((long)mode->width - asked->width) + labs((long)mode->height - asked->height);
        apart += mode->fourcc == asked->pixelformat ? 0 : 1000000;
        if (least < 0 || apart < least) least = apart, camera->mode = *mode;
    }
    camera->fps = camera->mode.fps;
}

static int list_format(struct camera *camera, struct v4l2_fmtdesc *entry) {
    unsigned count = 0;
    for (unsigned at = 0; at < camera->mode_count; at++)
        if ((!at || camera->modes[at].fourcc != camera->modes[at - 1].fourcc) && count++ == entry->index)
            return entry->pixelformat = camera->modes[at].fourcc, 0;
    return fail(EINVAL);
}

static int list_size(struct camera *camera, struct v4l2_frmsizeenum *entry) {
    unsigned count = 0;
    for (struct mode *mode = camera->modes; mode < camera->modes + camera->mode_count; mode++)
        if (mode->fourcc == entry->pixel_format && count++ == entry->index) {
            entry->type = V4L2_FRMSIZE_TYPE_DISCRETE;
            entry->discrete = (struct v4l2_frmsize_discrete){mode->width, mode->height};
            return 0;
        }
    return fail(EINVAL);
}

static int list_interval(struct camera *camera, struct v4l2_frmivalenum *entry) {
    for (struct mode *mode = camera->modes; !entry->index && mode < camera->modes + camera->mode_count; mode++)
        if (mode->fourcc == entry->pixel_format && mode->width == entry->width && mode->height == entry->height) {
            entry->type = V4L2_FRMIVAL_TYPE_DISCRETE;
            entry->discrete = (struct v4l2_fract){1, mode->fps};
            return 0;
        }
    return fail(EINVAL);
}

static int read_control(struct camera *camera, uint32_t id, int32_t *value) {
    FILE *file = file_of(camera, "r", "control-%x", id);
    if (!file) return fail(EINVAL);
    int count = fscanf(file, "%d", value);
    fclose(file);
    return count == 1 ? 0 : fail(EIO);
}

/* As with UVC, a fixed value is refused while its automatic is on. */
static int write_control(struct camera *camera, struct v4l2_control *control) {
    int32_t now, automatic;
    if (read_control(camera, control->id, &now)) return -1;
    if (control->id == V4L2_CID_EXPOSURE_AUTO && control->value % 2 == 0) return fail(EINVAL);
    if (control->id == V4L2_CID_EXPOSURE_ABSOLUTE && !read_control(camera, V4L2_CID_EXPOSURE_AUTO, &automatic) && automatic != V4L2_EXPOSURE_MANUAL) return fail(EACCES);
    if (control->id == V4L2_CID_FOCUS_ABSOLUTE && !read_control(camera, V4L2_CID_FOCUS_AUTO, &automatic) && automatic) return fail(EACCES);
    if (control->id == V4L2_CID_FOCUS_ABSOLUTE && control->value > MOST_FOCUS) control->value = MOST_FOCUS;
    FILE *file = file_of(camera, "w", "control-%x", control->id);
    fprintf(file, "%d", control->value);
    return fclose(file);
}

static int tick_every(int descriptor, long nanoseconds) {
    struct timespec period = {nanoseconds / 1000000000, nanoseconds % 1000000000};
    return timerfd_settime(descriptor, 0, &(struct itimerspec){period, period}, NULL);
}

static int deliver(struct camera *camera, int descriptor, struct v4l2_buffer *buffer) {
    uint64_t ticks;
    if (has(camera, "silent")) return tick_every(descriptor, 0), fail(EAGAIN);
    if (read(descriptor, &ticks, sizeof ticks) < 0) return fail(EAGAIN);
    for (buffer->index = 0; !camera->is_queued[buffer->index];)
        if (++buffer->index == BUFFERS) return fail(EINVAL);
    struct mode *mode = &camera->mode;
    FILE *file = file_of(camera, "r", "%s-%ux%u.%u", mode->name, mode->width, mode->height, camera->frame++);
    if (!file) camera->frame = 1, file = file_of(camera, "r", "%s-%ux%u.0", mode->name, mode->width, mode->height);
    if (!file) return fail(ENODEV);
    buffer->length = buffer_size(camera);
    buffer->bytesused = fread(camera->buffers[buffer->index], 1, buffer->length, file);
    camera->is_queued[buffer->index] = 0;
    return fclose(file);
}

int ioctl(int descriptor, unsigned long request, void *argument) {
    struct camera *camera = camera_at(descriptor);
    if (!camera) return ((int (*)(int, unsigned long, void *))dlsym(RTLD_NEXT, "ioctl"))(descriptor, request, argument);
    if (has(camera, "unplugged")) return fail(ENODEV);
    struct v4l2_pix_format *format = &((struct v4l2_format *)argument)->fmt.pix;
    struct v4l2_fract *interval = &((struct v4l2_streamparm *)argument)->parm.capture.timeperframe;
    struct v4l2_buffer *buffer = argument;
    struct v4l2_control *control = argument;
    switch ((uint32_t)request) {
    case VIDIOC_QUERYCAP:
        *(struct v4l2_capability *)argument = (struct v4l2_capability){.card = "Desk Cam", .capabilities = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING};
        return 0;
    case VIDIOC_ENUM_FMT: return list_format(camera, argument);
    case VIDIOC_ENUM_FRAMESIZES: return list_size(camera, argument);
    case VIDIOC_ENUM_FRAMEINTERVALS: return list_interval(camera, argument);
    case VIDIOC_S_FMT: set_format(camera, format); /* falls through */
    case VIDIOC_G_FMT:
        *format = (struct v4l2_pix_format){camera->mode.width, camera->mode.height, camera->mode.fourcc, V4L2_FIELD_NONE, 2 * camera->mode.width, buffer_size(camera)};
        return 0;
    case VIDIOC_S_PARM:
        camera->fps = interval->denominator && interval->denominator < camera->mode.fps ? interval->denominator : camera->mode.fps; /* falls through */
    case VIDIOC_G_PARM: return *interval = (struct v4l2_fract){1, camera->fps}, 0;
    case VIDIOC_REQBUFS: return memset(camera->is_queued, 0, sizeof camera->is_queued), 0;
    case VIDIOC_QUERYBUF: return buffer->length = buffer_size(camera), buffer->m.offset = buffer->index * PAGE, 0;
    case VIDIOC_QBUF: return camera->is_queued[buffer->index]++ ? (camera->is_queued[buffer->index] = 1, fail(EINVAL)) : 0;
    case VIDIOC_DQBUF: return deliver(camera, descriptor, buffer);
    case VIDIOC_STREAMON: return tick_every(descriptor, 1000000000 / camera->fps);
    case VIDIOC_STREAMOFF: return tick_every(descriptor, 0);
    case VIDIOC_QUERYCTRL: return read_control(camera, control->id, &((struct v4l2_queryctrl *)argument)->default_value);
    case VIDIOC_G_CTRL: return read_control(camera, control->id, &control->value);
    case VIDIOC_S_CTRL: return write_control(camera, control);
    default: return fail(ENOTTY);
    }
}
