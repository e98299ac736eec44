"""Run the tests of tests/vivid on the Linux kernel's own test camera, in a virtual machine. It has no network.

    python -m tools.vivid [PYTEST_ARGUMENT...]

It needs Debian on x86-64, with qemu-system-x86, busybox-static, cpio and kmod, and no root. Debian's kernel is fetched
into build/vivid, and boots with this machine's files shared read-only.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from tools.project import ROOT

_FOLDER = ROOT / "build/vivid"
_MODULES = "virtio_pci", "9pnet_virtio", "9p", "vivid"
# Three webcams, of which the last has several planes.
_CAMERAS = "n_devs=3 node_types=1,1,1 num_inputs=1,1,1 input_types=0,0,0 multiplanar=1,1,2"
_MOST_SECONDS = 1200
_INIT = """#!/busybox sh
{load}
/busybox mkdir /host
/busybox mount -t 9p -o trans=virtio,ro,cache=loose,msize=512000 host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sys /host/sys
/busybox mount -t devtmpfs dev /host/dev
/busybox mount -t tmpfs scratch /host/run
/busybox ip link set lo up
export TMPDIR=/run HOME=/run INKSTREAM_VIVID=1
/busybox chroot /host /bin/sh -c {command}
echo "exit code $?"
/busybox poweroff -f
"""


def fetch_kernel() -> Path:
    """Returns the folder that it is unpacked in."""
    root = _FOLDER / "kernel"
    if not list(root.glob("lib/modules/*/modules.dep")):
        _FOLDER.mkdir(parents=True, exist_ok=True)
        needs = subprocess.check_output(["apt-cache", "depends", "linux-image-amd64"], text=True)
        package = re.findall(r"linux-image-\d\S+", needs)[0]
        subprocess.run(["apt-get", "-qq", "download", package], cwd=_FOLDER, check=True)
        for archive in _FOLDER.glob("*.deb"):
            subprocess.run(["dpkg-deb", "--extract", archive, root], check=True)
            archive.unlink()
        if not (root / "lib").exists():
            (root / "lib").symlink_to("usr/lib")
        subprocess.run(["/sbin/depmod", "-b", root, _version(root)], check=True)
    return root


def make_initramfs(kernel: Path, command: str) -> Path:
    files, archive, load = _FOLDER / "initramfs", _FOLDER / "initramfs.cpio", []
    shutil.rmtree(files, ignore_errors=True)
    files.mkdir()
    shutil.copy("/bin/busybox", files)
    needs = ["/sbin/modprobe", "-d", str(kernel), "-S", _version(kernel), "--show-depends", "-a", *_MODULES]
    for module in map(Path, dict.fromkeys(re.findall(r"insmod (\S+)", subprocess.check_output(needs, text=True)))):
        shutil.copy(module, files)
        load.append(f"/busybox insmod /{module.name} {_CAMERAS if module.name.startswith('vivid') else ''}")
    (files / "init").write_text(_INIT.format(load="\n".join(load), command=shlex.quote(command)))
    (files / "init").chmod(0o755)
    names = "\n".join(file.name for file in files.iterdir()).encode()
    archive.write_bytes(subprocess.check_output(["cpio", "--quiet", "-o", "-H", "newc"], cwd=files, input=names))
    return archive


def _version(kernel: Path) -> str:
    return next((kernel / "lib/modules").iterdir()).name


def main() -> int:
    kernel = fetch_kernel()
    pytest = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "--color=no",
        "-v",
        "tests/vivid",
        *sys.argv[1:],
    ]
    initramfs = make_initramfs(kernel, f"cd {shlex.quote(str(ROOT))} && {shlex.join(pytest)}")
    machine = ["timeout", str(_MOST_SECONDS), "qemu-system-x86_64", "-cpu", "Westmere", "-smp", "2", "-m", "3G"]
    machine += ["-nographic", "-no-reboot", "-nic", "none", "-append", "console=ttyS0 quiet panic=-1 mitigations=off"]
    machine += ["-kernel", str(next(kernel.glob("boot/vmlinuz*"))), "-initrd", str(initramfs)]
    machine += ["-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"]
    code = 1
    with subprocess.Popen(
        machine, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace"
    ) as qemu:
        for line in qemu.stdout or ():
            print(line.replace("\x1b", ""), end="", flush=True)
            code = int(ended[1]) if (ended := re.match(r"exit code (\d+)", line)) else code
    return code


if __name__ == "__main__":
    sys.exit(main())
