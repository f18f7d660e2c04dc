<!-- KUKA LBR iiwa 14 R820. Its figures are those of Drake's iiwa_description,
     as collected in the URDF dataset of Tola and Corke (2023). -->
<robot name="iiwa14">
  <link name="iiwa_link_0"><inertial><mass value="5"/><origin xyz="-0.1 0 0.07"/><inertia ixx="0.05" ixy="0" ixz="0" iyy="0.06" iyz="0" izz="0.03"/></inertial></link>
  <link name="iiwa_link_1"><inertial><mass value="5.76"/><origin xyz="0 -0.03 0.12"/><inertia ixx="0.033" ixy="0" ixz="0" iyy="0.0333" iyz="0" izz="0.0123"/></inertial></link>
  <link name="iiwa_link_2"><inertial><mass value="6.35"/><origin xyz="0.0003 0.059 0.042"/><inertia ixx="0.0305" ixy="0" ixz="0" iyy="0.0304" iyz="0" izz="0.011"/></inertial></link>
  <link name="iiwa_link_3"><inertial><mass value="3.5"/><origin xyz="0 0.03 0.13"/><inertia ixx="0.025" ixy="0" ixz="0" iyy="0.0238" iyz="0" izz="0.0076"/></inertial></link>
  <link name="iiwa_link_4"><inertial><mass value="3.5"/><origin xyz="0 0.067 0.034"/><inertia ixx="0.017" ixy="0" ixz="0" iyy="0.0164" iyz="0" izz="0.006"/></inertial></link>
  <link name="iiwa_link_5"><inertial><mass value="3.5"/><origin xyz="0.0001 0.021 0.076"/><inertia ixx="0.01" ixy="0" ixz="0" iyy="0.0087" iyz="0" izz="0.00449"/></inertial></link>
  <link name="iiwa_link_6"><inertial><mass value="1.8"/><origin xyz="0 0.0006 0.0004"/><inertia ixx="0.0049" ixy="0" ixz="0" iyy="0.0047" iyz="0" izz="0.0036"/></inertial></link>
  <link name="iiwa_link_7"><inertial><mass value="1.2"/><origin xyz="0 0 0.02"/><inertia ixx="0.001" ixy="0" ixz="0" iyy="0.001" iyz="0" izz="0.001"/></inertial></link>
  <link name="iiwa_link_ee_kuka"/>
  <joint name="iiwa_joint_1" type="revolute">
    <parent link="iiwa_link_0"/><child link="iiwa_link_1"/>
    <origin xyz="0 0 0.1575" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.96705972839" upper="2.96705972839" velocity="1.4835298641951802" effort="320"/>
  </joint>
  <joint name="iiwa_joint_2" type="revolute">
    <parent link="iiwa_link_1"/><child link="iiwa_link_2"/>
    <origin xyz="0 0 0.2025" rpy="1.570796326794897 0 3.141592653589793"/>
    <axis xyz="0 0 1"/><limit lower="-2.09439510239" upper="2.09439510239" velocity="1.4835298641951802" effort="320"/>
  </joint>
  <joint name="iiwa_joint_3" type="revolute">
    <parent link="iiwa_link_2"/><child link="iiwa_link_3"/>
    <origin xyz="0 0.2045 0" rpy="1.570796326794897 0 3.141592653589793"/>
    <axis xyz="0 0 1"/><limit lower="-2.96705972839" upper="2.96705972839" velocity="1.7453292519943295" effort="176"/>
  </joint>
  <joint name="iiwa_joint_4" type="revolute">
    <parent link="iiwa_link_3"/><child link="iiwa_link_4"/>
    <origin xyz="0 0 0.2155" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.09439510239" upper="2.09439510239" velocity="1.3089969389957472" effort="176"/>
  </joint>
  <joint name="iiwa_joint_5" type="revolute">
    <parent link="iiwa_link_4"/><child link="iiwa_link_5"/>
    <origin xyz="0 0.1845 0" rpy="-1.570796326794897 3.141592653589793 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.96705972839" upper="2.96705972839" velocity="2.2689280275926285" effort="110"/>
  </joint>
  <joint name="iiwa_joint_6" type="revolute">
    <parent link="iiwa_link_5"/><child link="iiwa_link_6"/>
    <origin xyz="0 0 0.2155" rpy="1.570796326794897 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-2.09439510239" upper="2.09439510239" velocity="2.356194490192345" effort="40"/>
  </joint>
  <joint name="iiwa_joint_7" type="revolute">
    <parent link="iiwa_link_6"/><child link="iiwa_link_7"/>
    <origin xyz="0 0.081 0" rpy="-1.570796326794897 3.141592653589793 0"/>
    <axis xyz="0 0 1"/><limit lower="-3.05432619099" upper="3.05432619099" velocity="2.356194490192345" effort="40"/>
  </joint>
  <joint name="iiwa_joint_ee" type="fixed">
    <parent link="iiwa_link_7"/><child link="iiwa_link_ee_kuka"/>
    <origin xyz="0 0 0.045" rpy="3.141592653589793 3.141592653589793 3.141592653589793"/>
  </joint>
</robot>
