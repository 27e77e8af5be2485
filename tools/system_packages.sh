#!/bin/sh
# Install the compiler and the libraries that Gmsh and pyvista need, and any packages named as
# arguments. Where that cannot be done, print the command that does it.
set -eu

missing="$*"
command -v "${CC:-cc}" >/dev/null && [ -e /usr/include/stdio.h ] || missing="$missing gcc libc6-dev"
libraries=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p 2>/dev/null) || libraries=""
for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libEGL.so.1:libegl1 \
    libEGL_mesa.so.0:libegl-mesa0 libOpenGL.so.0:libopengl0 libXrender.so.1:libxrender1 \
    libXcursor.so.1:libxcursor1 libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 \
    libgomp.so.1:libgomp1; do
    case "$libraries" in *"${pair%:*}"*) ;; *) missing="$missing ${pair#*:}" ;; esac
done
ls /usr/lib/*/dri/swrast_dri.so /usr/lib64/dri/swrast_dri.so 2>/dev/null | grep -q . ||
    missing="$missing libgl1-mesa-dri"
[ -n "$missing" ] || exit 0

as_root=""
[ "$(id -u)" = 0 ] || as_root="sudo"
# Without a terminal, sudo must not wait for a password.
[ -z "$as_root" ] || [ -t 0 ] || as_root="sudo -n"
echo "Installing system packages: $missing"
if command -v apt-get >/dev/null && $as_root apt-get update -qq &&
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing >/dev/null
then
    exit 0
fi
echo "Could not install them. On Debian or Ubuntu, run this and try again:" >&2
echo "    sudo apt-get install $missing" >&2
exit 1
