//! The limit that Linux's control groups put on the process's memory.
//!
//! A container sees its own group as the root. A service under systemd is deep in the tree, and any
//! group above it may have the tightest limit.

use std::path::Path;

/// `read` gives the text of a file.
pub(super) fn memory_limit(read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let memberships = read(Path::new("/proc/self/cgroup"))?;
    let files =
        memberships.lines().filter_map(|line| match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => Some(("/sys/fs/cgroup", group, "memory.max")),
            [_, controllers, group] if controllers.split(',').any(|name| name == "memory") => {
                Some(("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes"))
            }
            _ => None,
        });
    let paths = files.flat_map(|(mount, group, file)| {
        let groups = Path::new(group.trim_start_matches('/')).ancestors();
        groups.map(move |group| Path::new(mount).join(group).join(file))
    });
    paths.filter_map(|path| read(&path)?.trim().parse().ok()).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(files: &[(&str, &str)]) -> Option<u64> {
        memory_limit(|path| Some(files.iter().find(|file| Path::new(file.0) == path)?.1.to_owned()))
    }

    #[test]
    fn the_tightest_group_above_the_process_counts() {
        let service = [
            ("/proc/self/cgroup", "0::/a.slice/b.service\n"),
            ("/sys/fs/cgroup/a.slice/b.service/memory.max", "max\n"),
            ("/sys/fs/cgroup/other.slice/memory.max", "1\n"),
            ("/sys/fs/cgroup/a.slice/memory.max", "300\n"),
            ("/sys/fs/cgroup/memory.max", "500\n"),
        ];
        assert_eq!(limit(&service), Some(300));
        assert_eq!(limit(&service[..3]), None);
        let old_container = [
            ("/proc/self/cgroup", "3:cpu:/x\n2:memory:/docker/abc\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "700\n"),
        ];
        assert_eq!(limit(&old_container), Some(700));
    }
}
