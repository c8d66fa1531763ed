# Starts the program that lies beside this file on every host, as root, and lasts as long as it runs.
- hosts: all
  gather_facts: false
  strategy: linear
  any_errors_fatal: true # so nothing is copied unless every host answers
  vars:
    ansible_ssh_use_tty: false
    ansible_ssh_retries: 0
    utilcache_socket: "{{ playbook_dir }}/socket"
    utilcache_local: "{{ ansible_connection | default('ssh') is search('local$') }}"
    utilcache_ssh: "{{ ansible_ssh_executable | default(lookup('config', 'ssh_executable', plugin_type='connection', plugin_name='ssh')) }}"
  tasks:
    - name: Check the connection's kind
      ansible.builtin.fail:
        msg: "the lab needs the connection ssh or local, not {{ ansible_connection }}"
      when: ansible_connection | default('ssh') is not search('(^|\\.)(ssh|smart|local)$')

    # Ansible passes its ssh no settings of ours, so the tap's own name says which ssh it stands for.
    - name: Put the tap in place of ssh
      ansible.builtin.set_fact:
        ansible_ssh_executable: >-
          {{ lookup('pipe', 'ln -s ../utilcache ' ~ tap ~ ' 2>/dev/null; echo ' ~ tap) }}
      vars:
        tap: "{{ playbook_dir }}/taps/{{ utilcache_ssh | b64encode | replace('/', '_') | replace('+', '-') }}"

    - name: Reach the host
      ansible.builtin.raw: sh -c 'echo; echo $(id -u) $(uname -m) $SSH_CONNECTION'
      vars:
        ansible_become: false
      register: utilcache_login

    - name: Read its answer
      ansible.builtin.set_fact:
        utilcache_words: "{{ utilcache_login.stdout.strip().splitlines()[-1].split() }}"

    - name: Check its architecture
      ansible.builtin.fail:
        msg: "it is {{ utilcache_words[1] }}, and this utilcache is built for {{ utilcache_machine }}"
      when: utilcache_words[1] != utilcache_machine

    - name: Run the lab
      ansible.builtin.script:
        # One expression, since a template of its own would turn a name such as True into another type.
        cmd: >-
          utilcache {{ utilcache_command }} {{ {
            'name': inventory_hostname,
            'all': ansible_play_hosts_all,
            'address': utilcache_vxlan_address | default('') | string,
            'port': utilcache_vxlan_port | default('') | string,
            'login': '' if utilcache_local | bool else utilcache_words[4] | default(''),
            'socket': utilcache_socket if utilcache_local | bool else '',
          } | to_json | b64encode }}
      become: "{{ utilcache_words[0] != '0' }}"
      timeout: 0
      when: utilcache_socket is exists # or else the user has interrupted
