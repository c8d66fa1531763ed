# Sources are relative to the directory that packaging/build fills.
name: utilcache
version: ${VERSION}
version_schema: none
arch: ${GOARCH}
maintainer: The utilcache authors
section: net
license: MIT
homepage: https://github.com/utilcache/utilcache
description: |-
  in-kernel cache for Named Data Networking
  utilcache forwards and caches NDN packets at XDP and TC, as a router or in
  front of a forwarder, and keeps what is expensive to fetch again. It needs
  Linux 6.1 or later.

  Installing it starts nothing and attaches to no interface.
contents:
  - {src: utilcache, dst: /usr/bin/utilcache}
  - {dst: /etc/utilcache, type: dir}
  - {src: doc, dst: /usr/share/doc/utilcache, type: tree}
  - {src: man/*, dst: /usr/share/man/man8/}
  - {src: bash, dst: /usr/share/bash-completion/completions/utilcache}
  - {src: fish, dst: /usr/share/fish/vendor_completions.d/utilcache.fish}
  - {src: zsh, dst: /usr/share/zsh/vendor-completions/_utilcache, packager: deb}
  - {src: zsh, dst: /usr/share/zsh/site-functions/_utilcache, packager: rpm}
  - {src: utilcache.service, dst: /lib/systemd/system/, packager: deb}
  - {src: utilcache.service, dst: /usr/lib/systemd/system/, packager: rpm}
# dpkg passes a script a verb; rpm, the number of versions that will be left installed.
scripts: {postinstall: postinst, preremove: prerm, postremove: postrm}
# What the unit and the scripts run. On Debian the rest is Essential, which a package need not name.
overrides:
  deb: {depends: [passwd]}
  rpm: {depends: [/bin/sh, /usr/bin/chown, /usr/bin/getent, /usr/bin/mkdir, /usr/bin/rm, /usr/bin/rmdir]}
rpm:
  buildhost: localhost # the builder's name would change the bytes
  requires: {post: [/usr/sbin/useradd]}
